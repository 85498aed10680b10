"""The service: a thread that detects, and an event loop that serves clients, Wyoming and systemd."""
