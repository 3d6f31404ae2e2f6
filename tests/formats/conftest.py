import pytest

TOUCHSTONE = """\
! Vg = .550 V   Ig = 0.001 mA
! Vd = 1.000 V  Id = 4.474 mA
! Temperature: 27 °C
# GHz S MA R 50
2.0 .946 -8.0 2.341 163.3 .017 75.5 .772 -13.7
4.1 .911 -13.5 2.101 153.1 .031 71.2 .701 -22.4
6.0 .880 -18.2 1.950 146.0 .044 69.8 .655 -29.5
! noise
2.0 1.29 .76 12.8 1.30 ! 50 ohm
5.0 1.62 .73 23.1 1.12
"""

MDM = """\
! VERSION = 6.00
BEGIN_HEADER
 ICCAP_INPUTS
  vc   V C GROUND SMU_C 0.2 SYNC 1 0.25 vb
  ve   V E GROUND SMU_E 0 CON 0.1
  freq F LIST 1 2 1000000000 2000000000
  vb   V B GROUND SMU_B 0.015 LIN 2 0.9 0.8 2 -0.1
 ICCAP_OUTPUTS
  ic I C GROUND SMU_C M
  S  S B C GROUND NWA M
 ICCAP_VALUES
  TEMP "27"
  LOT "Lot 7"
END_HEADER

BEGIN_DB
 ICCAP_VAR vc 1.15
 ICCAP_VAR ve 0.1
 ICCAP_VAR vb 0.9

 #freq ic R:S(1,1) I:S(1,1) R:S(1,2) I:S(1,2) R:S(2,1) I:S(2,1) R:S(2,2) I:S(2,2)
 1e+009 0.002 0.9 -0.1 0.01 0.02 -3.0 0.5 0.8 -0.2
 2e+009 0.002 0.8 -0.2 0.02 0.04 -2.8 0.9 0.7 -0.3
END_DB

BEGIN_DB
 ICCAP_VAR vc 1.05
 ICCAP_VAR ve 0.1
 ICCAP_VAR vb 0.8

 #freq ic R:S(1,1) I:S(1,1) R:S(1,2) I:S(1,2) R:S(2,1) I:S(2,1) R:S(2,2) I:S(2,2)
 1e+009 0.001 0.95 -0.1 0.01 0.02 -2.0 0.4 0.85 -0.2
 2e+009 0.001 0.85 -0.2 0.02 0.04 -1.8 0.7 0.75 -0.3
END_DB
"""

TOUCHSTONE_2 = """\
[Version] 2.0
# GHz S RI R 75
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 2
[Number of Noise Frequencies] 1
[Reference] 40
25
[Network Data]
2 .9 -.1 .01 .02
  -3 .5 .8 -.2
4 .8 -.2 .02 .04 -2.8 .9 .7 -.3
[Noise Data]
3 .7 .64 69 39
[End]
"""

ACDATA = """\
REM Two biases, and noise at the first
! Temperature: 27 °C
VAR Vc = 2.5 V
VAR Ic = 3.0 mA
BEGIN ACDATA
# AC ( GHZ S RI R 50 FC 1 0 )
%F n11x n11y n21x n21y n12x n12y n22x n22y
1.0 0.9 -0.1 -3.0 0.5 0.01 0.02 0.8 -0.2
4.1 0.8 -0.2 -2.8 0.9 0.02 0.04 0.7 -0.3
END
BEGIN NDATA
# GHZ S MA R 50
%F nfmin n11x n11y rn
2.0 1.29 0.76 12.8 1.30
END
VAR Vc = 2.5 V
VAR Ic = 500 uA
BEGIN ACDATA
# MHz S MA R 50
%F n11x n11y n12x n12y n21x n21y n22x n22y
1000 0.9 0 0.1 90 2.0 180 0.8 0
END
BEGIN NDATA
# GHZ S MA R 50
%F nfmin n11x n11y rn
END
"""

MDIF = """\
VAR vg(real) = 0.5
BEGIN Sweep1.SP
% freq(real) S[1,1](complex) S[1,2](complex) S[2,1](complex) S[2,2](complex)
% Id(real) Sopt(complex) Rn(real) NFmin(real)
1e9 0.9 -0.1 0.01 0.02 -3.0 0.5 0.8 -0.2
  0.004 0.5 0.25 40 1.1
2e9 0.8 -0.2 0.02 0.04 -2.8 0.9 0.7 -0.3
  0.004 0.4 0.35 38 1.3
END
"""

CITI = """\
# Written by a simulator
CITIFILE A.01.01
! Vd = 1.5 V
NAME DATA
VAR vg MAG 2
VAR freq MAG 2
DATA S[1,1] RI
DATA S[2,1] MAGANGLE
DATA S[1,2] DBANGLE
DATA S[2,2] RI
VAR_LIST_BEGIN
0.7
0.5
VAR_LIST_END
SEG_LIST_BEGIN
SEG 1e9 2e9 2
SEG_LIST_END
BEGIN
0.1,0.5
0.2,0.5
0.3,0.5
0.4,0.5
END
BEGIN
4.0,90
3.0,90
2.0,90
1.5,90
END
BEGIN
-20,0
-20,0
-40,180
-40,180
END
BEGIN
0.8,-0.2
0.7,-0.3
0.6,-0.4
0.5,-0.5
END
"""

TABLE = """\
frequency_hz,gamma_mag,gamma_deg,nf_db
2000000000,0.5,90,3.25
2400000000,0.25,-180,10
"""


@pytest.fixture(scope="session")
def samples():
    return {
        "a.s2p": TOUCHSTONE,
        "a.ts": TOUCHSTONE_2,
        "a.mdm": MDM,
        "a.mdif": ACDATA,
        "a.mdf": MDIF,
        "a.cti": CITI,
        "a.csv": TABLE,
    }


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
