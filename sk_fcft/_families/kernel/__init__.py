"""Support vector machines, fitted on a kernel matrix that they share."""
