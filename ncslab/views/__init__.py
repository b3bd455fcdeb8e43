"""Tables, figures, pages and widgets. Nothing here decides a verdict."""
