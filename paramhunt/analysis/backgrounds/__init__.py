"""What is known of the background. Each kind fits itself to events, calibrates a statistic and says what it assumes."""
