"""The paper's model: its equations, and the 36 formats that choose among them."""
