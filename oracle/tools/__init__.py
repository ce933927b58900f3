"""Code that no server needs: tables, batches, plans and `verify`. It is loaded only when used."""
