"""The patient's record, and what people do to it: wards, stays, links for home, and answering alerts."""
