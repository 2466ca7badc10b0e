"""Studies: methods × problems × sizes × seeds, planned in a file, run, stored and analysed."""
