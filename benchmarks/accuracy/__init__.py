"""The errors of every built-in functional: the tables and figures of docs/choosing.md."""
