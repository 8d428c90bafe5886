"""The depot as a person wants to see it. It reads the controller, and changes nothing."""
