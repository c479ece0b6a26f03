"""IEC 61970 CIM models in RDF/XML: distribution models with phases, and balanced CGMES models."""
