"""The ambiguity set: its centre, its radius and the confidence that it holds the truth."""
