# Bytes as the link received them. With no data, it marks a break in them.
string protocol          # nmea or mavlink, or empty for a silence of every port
float64 arrival          # seconds since 1970, by the receiver's clock; they rise strictly
uint8[] data
