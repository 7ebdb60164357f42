"""The .inp file: its text, its WNTR model and its optimal-water-flow graph."""
