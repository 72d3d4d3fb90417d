/* A libmodbus server on loopback ("tcp PORT") or on a new pseudo-terminal ("rtu").
 * It prints where it listens, and serves one client as unit 1.
 *
 *   input 0      -1234 as int16          input 5    coils 0-15, coil n as bit n
 *   input 1-2    -100000 as int32        input 6    holding 0, as int16, negated
 *   input 3-4    -78.3 as float, low word first
 *   discrete n   bit n of holding 1
 */
#define _XOPEN_SOURCE 600
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    int tcp = argc == 3 && !strcmp(argv[1], "tcp");
    modbus_t *link = tcp ? modbus_new_tcp("127.0.0.1", atoi(argv[2]))
                         : modbus_new_rtu("/dev/ptmx", 19200, 'N', 8, 1);
    modbus_set_slave(link, 1);
    if (tcp) {
        int listener = modbus_tcp_listen(link, 1);
        if (listener < 0) return 1;
        puts(argv[2]);
        fflush(stdout);
        modbus_tcp_accept(link, &listener);
    } else {
        if (modbus_connect(link)) return 1;
        int terminal = modbus_get_socket(link);
        if (grantpt(terminal) || unlockpt(terminal)) return 1;
        puts(ptsname(terminal));
        fflush(stdout);
    }

    modbus_mapping_t *map = modbus_mapping_new(16, 16, 2, 7);
    uint16_t *input = map->tab_input_registers;
    union { float number; uint32_t bits; } cold = {-78.3f};
    uint32_t deep = (uint32_t)-100000;
    input[0] = (uint16_t)-1234;
    input[1] = deep >> 16;
    input[2] = deep & 0xFFFF;
    input[3] = cold.bits & 0xFFFF;
    input[4] = cold.bits >> 16;

    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    for (int length; (length = modbus_receive(link, request)) >= 0;) {
        input[5] = 0;
        for (int n = 0; n < 16; n++) {
            input[5] |= map->tab_bits[n] << n;
            map->tab_input_bits[n] = map->tab_registers[1] >> n & 1;
        }
        input[6] = -(int16_t)map->tab_registers[0];
        if (length) modbus_reply(link, request, length, map);
    }
    return 0;
}
