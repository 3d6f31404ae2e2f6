"""On-wafer RF noise characterisation of MOSFETs and SiGe HBTs."""
