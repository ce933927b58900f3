"""One module for each `nearest` command. Slow imports wait until their command runs."""
