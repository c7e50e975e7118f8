"""Reading what users store: problem files, tables, MATLAB files and saved results."""
