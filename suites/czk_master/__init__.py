"""The CZK as Modbus master, worked through the helper ladder."""
