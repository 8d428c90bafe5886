"""The site file's sections for devices, services and files outside the controller."""
