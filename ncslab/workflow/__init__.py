"""The notebook workflow: what to run, how a notebook is run, and the report at the end."""
