"""Who benefits from what: moderators of an aim, and Q-learning of a tailored rule."""
