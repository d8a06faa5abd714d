; serial-hil helper ladder for CZK2 and CZK3, as an instruction list.
; It uses D7000-D7299, M3000-M3031 and Z7. docs/modes.md has the register map.
; Replace the values of the first rung with those that `hil check` prints for your testbed.

LD M8002
MOV HC0D1 D8400
MOV H40D7 D8420
MOV K1 D8434
RST D7000

; The signature, and the settings that the harness reads and gives.
LD M8000
MOV K18508 D7010
MOV D8400 D7011
MOV D7006 D8409
MOV D7007 D8412
MOV D7005 Z7

; M3000: the harness has started a command. M3016: that command has ended.
LD= D7000 K1
OUT M3000
LDI M3000
ZRST M3016 M3031

; The contact stays ON until M8029, as section 8-4 of the manual demands.
LD M3000
ANI M3016
ADPRW D7001 D7002 D7003 D7004 D7100Z7
AND M8029
SET M3016

; The status relays lie outside the Modbus map, so they are copied into it.
LD M3000
AND M8401
OUT M3017
LD M3000
AND M8402
OUT M3018
LD M3000
AND M8403
OUT M3019
LD M3000
AND M8408
OUT M3020
LD M3000
AND M8409
OUT M3021
LD M8000
MOV D8402 D7013
MOV D8408 D7014
MOV K4M3016 D7012

END
