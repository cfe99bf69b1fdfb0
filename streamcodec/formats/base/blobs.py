"""The names of the blobs in which an `.sbc` file keeps other formats' headers.

Written files hold these names, so none ever changes. `spec/metadata.md` says what each blob contains.
"""

DATASET_BLOB = "dataset.json"
DICOM_BLOB = "dicom.headers.json.gz"
MRC_BLOB = "mrc.header"
NIFTI_BLOB = "nifti.header"
NRRD_BLOB = "nrrd.header"
PNG_BLOB = "png.chunks"
PNM_BLOB = "pnm.header"
TIFF_BLOB = "tiff.json"
