"""The paper's model: its equations, and the recipes that choose among them."""
