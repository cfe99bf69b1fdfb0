"""NetCDF, through netCDF4.

`reader` reads every version, `classic` checks that a file from before version 4 is whole, and `writer`
writes version 4. Such a file has HDF5's signature, so the module `hdf5` gets it first and hands it over.
"""

from streamcodec.formats.netcdf.reader import read as read
from streamcodec.formats.netcdf.reader import variables as variables
from streamcodec.formats.netcdf.writer import write as write
from streamcodec.formats.netcdf.writer import write_all as write_all
