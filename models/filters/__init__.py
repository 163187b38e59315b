"""The filters, which know no particular model, and what they share."""
