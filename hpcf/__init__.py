"""The home PCF: decides a subscriber's policy and supervises its delivery."""
