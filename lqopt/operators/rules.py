"""How a frame learns whether its fused step can stand in for a penalty's prox."""


def fused_rule(penalty: object) -> str | None:
    """Return the compiled rule that the penalty's own class names. A subclass may do anything."""
    return vars(type(penalty)).get("_fused_rule")
