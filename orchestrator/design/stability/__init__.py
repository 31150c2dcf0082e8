"""Whether an algorithm converges under a fault model: certificates, and rehearsals where there is none."""
