"""Files of SpO2 and pulse. `formats` tells the kind by its content, and each kind has one reader."""
