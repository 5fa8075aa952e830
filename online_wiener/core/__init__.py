"""What every other package uses: errors, checks, moments, compiled kernels, files and configs."""
