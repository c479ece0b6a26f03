"""What the field and the operators have said, and when it may have been true. Nothing here draws a conclusion."""
