"""Screening many years cheaply, to store the few that represent them best."""
