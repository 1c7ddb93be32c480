"""The default fit: candidates, the measures that judge them, and tuning."""
