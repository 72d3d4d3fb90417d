"""The Modbus master, over TCP and serial lines."""
