"""Cost functions f(x, ξ) and the protocols they meet."""
