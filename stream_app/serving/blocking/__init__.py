"""Who is blocked, who is exempt, and who was released."""
