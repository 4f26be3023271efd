"""`Site-v1`: the site with wear, limits on the battery and the meter, and published prices."""
