"""Best tracks: reading them, filling their gaps, and varying them."""
