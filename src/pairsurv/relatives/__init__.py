"""Who is related to whom: twins and pedigrees."""
