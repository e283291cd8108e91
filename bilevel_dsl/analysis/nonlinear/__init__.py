"""Facts about problems with atoms or nonconvex followers: scales, boxes, domains, curvature and derivatives."""
