"""What every part needs: errors, limits, progress, types, and the showing and saving of tables and pages."""
