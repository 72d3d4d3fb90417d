/* A libmodbus device with the reference rig's map, and the behaviours named in its arguments:
 *
 *   modbus_device tcp|rtu_over_tcp|rtu PORT [NAME=NUMBER]...
 *
 * It prints where it listens: on loopback, or for rtu on a new pseudo-terminal. It serves one
 * connection at a time. Input 30 shows the high word of the heater's holding registers.
 */
#define _DEFAULT_SOURCE
#define _XOPEN_SOURCE 600
#include <modbus/modbus.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static char **arguments;

static int option(const char *name) {
    size_t size = strlen(name);
    for (char **each = arguments; *each; each++)
        if (!strncmp(*each, name, size) && (*each)[size] == '=') return atoi(*each + size + 1);
    return 0;
}

static double now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static int covers(int start, int count, int address) {
    return start <= address && address < start + count;
}

static void converse(modbus_t *link, modbus_mapping_t *map) {
    static int requests;
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    double ready_at = now_ms() + option("connect_pause");
    int replies = 0, header = modbus_get_header_length(link);
    if (option("greeting") && write(modbus_get_socket(link), "ready\r\n", 7) < 0) return;
    for (int length; (length = modbus_receive(link, request)) > 0;) {
        int unit = request[header - 1], function = request[header], refusal = 0;
        int start = MODBUS_GET_INT16_FROM_INT8(request, header + 1);
        int count = MODBUS_GET_INT16_FROM_INT8(request, header + 3);
        int is_write = function == 6 || function == 16, written = function == 6 ? 1 : count;
        if (option("blank_header")) request[0] = request[1] = request[6] = 0;
        if (option("fixed_id")) request[0] = 0, request[1] = option("fixed_id");
        if (option("echo") && write(modbus_get_socket(link), request, length) < 0) return;
        if (now_ms() < ready_at || unit == option("dead_unit")) continue;
        if (function == option("lacks") || function == option("also_lacks"))
            refusal = MODBUS_EXCEPTION_ILLEGAL_FUNCTION;
        if (function == 4 && option("read_limit") && count > option("read_limit"))
            refusal = MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
        if (function == 4 && start < option("boundary") && start + count > option("boundary"))
            refusal = MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS;
        if (function == 16 && option("write_limit") && count > option("write_limit"))
            refusal = MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE;
        if (function == 4 && option("hole") && covers(start, count, option("hole")))
            refusal = MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS;
        if (function == 1 && option("whole_bytes") && (start % 8 || count % 8))
            refusal = MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS;
        if (function == 3 && option("write_only") && covers(start, count, option("write_only")))
            refusal = MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS;
        if (is_write && option("read_only") && covers(start, written, option("read_only")))
            refusal = MODBUS_EXCEPTION_ILLEGAL_DATA_ADDRESS;
        if (refusal && option("refusal_code")) refusal = option("refusal_code");
        if (option("busy") && ++requests % option("busy") == 0)
            refusal = option("busy_code") ?: MODBUS_EXCEPTION_SLAVE_OR_SERVER_BUSY;
        if (refusal && option("silent_refusals")) continue;
        map->tab_input_registers[29]++;
        map->tab_input_registers[30] = map->tab_registers[0];
        ready_at = now_ms() + option("request_pause");
        if (refusal) modbus_reply_exception(link, request, refusal);
        else modbus_reply(link, request, length, map);
        if (option("ignores_heater")) map->tab_registers[0] = map->tab_registers[1] = 0;
        /* The high word of a positive float rises with its value, and 0x3FC0 is 1.5. */
        if (option("clamps_heater") && map->tab_registers[0] > 0x3FC0) map->tab_registers[0] = 0x3FC0;
        if (option("rounds")) for (int n = 1; n < 14; n += 2) map->tab_registers[n] = 0;
        if (++replies == option("hangs_up")) return;
    }
}

int main(int argc, char **argv) {
    if (argc < 3) return 2;
    arguments = argv;
    signal(SIGPIPE, SIG_IGN);
    modbus_mapping_t *map = modbus_mapping_new(8, 0, 15, 40);
    uint16_t *input = map->tab_input_registers;
    for (int n = 0; n < 24; n++) input[n] = 6500 + 100 * n;
    input[35] = input[0];
    input[24] = 0x42CA; /* 101.0 */
    input[26] = 0x4248; /* 50.0 */
    input[28] = 3;

    modbus_t *tcp = modbus_new_tcp("127.0.0.1", atoi(argv[2]));
    modbus_t *rtu = modbus_new_rtu("/dev/ptmx", 115200, 'N', 8, 1);
    modbus_set_slave(rtu, 1);
    modbus_set_indication_timeout(tcp, 0, 1000 * option("idle_timeout"));
    if (!strcmp(argv[1], "rtu")) {
        if (modbus_connect(rtu)) return 1;
        int terminal = modbus_get_socket(rtu);
        if (grantpt(terminal) || unlockpt(terminal)) return 1;
        puts(ptsname(terminal));
        fflush(stdout);
        for (;; usleep(5000)) converse(rtu, map);
    }
    int listener = modbus_tcp_listen(tcp, 4);
    if (listener < 0) return 1;
    puts(argv[2]);
    fflush(stdout);
    for (int connection; (connection = modbus_tcp_accept(tcp, &listener)) >= 0; close(connection)) {
        modbus_set_socket(rtu, connection);
        converse(strcmp(argv[1], "tcp") ? rtu : tcp, map);
    }
    return 1;
}
