"""What is being solved: costs, allowed decisions, the support and the ball."""
