"""Getting sections to a UE: PTIs, packing, T3501, and the way through the AMF."""
