"""Apart from the registry, so that a report need not import the models."""

# The field's usual shortcuts, which a first comparison should have.
USUAL_RIVALS = "dc", "soc"
