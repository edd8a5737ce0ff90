"""The flow diagram as a picture: its arrows, their layout and the drawing."""
