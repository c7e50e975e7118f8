"""One file per solver, each turning a program into native input and the answer back."""
