"""Policy files, and what they decide for one UE."""
