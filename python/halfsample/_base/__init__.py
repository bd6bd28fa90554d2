"""What every part needs: errors, limits, progress, types, and safe ways to show and save things."""
