! Center RA: 04 00 00.00000,  Dec: +38 00 00.00000 (2000.0)
! polmem components, version 1
! Flux (Jy)    Radius (mas)     Theta (deg)     Major (mas)     Axial ratio       Phi (deg) T
    0.98407678v      0.0000000v      0.0000000v     0.10001342v      1.0000000       0.0000000  1
    0.29482355v      4.0000799v      89.997866v    0.099824544v      1.0000000       0.0000000  1
