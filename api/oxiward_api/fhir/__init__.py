"""FHIR R4, read only: Patient, Device and Observation."""
