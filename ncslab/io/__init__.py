"""System, model, schedule and result files. `docs/formats.md` describes them."""
