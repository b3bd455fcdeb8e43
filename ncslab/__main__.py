from ncslab.cli import main

raise SystemExit(main())
