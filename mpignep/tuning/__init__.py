"""What makes a method quick: scaling, step rules, restarts and Anderson acceleration."""
