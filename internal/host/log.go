package host

import (
	"path/filepath"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"gopkg.in/natefinch/lumberjack.v2"

	"github.com/lifeguard-runtime/lifeguard/internal/config"
)

// openLog returns the log of the host, the SDK and the engine: JSON lines in a
// rotated file. Only the holder of the lock may write it.
func openLog(dirs config.Dirs) *zap.Logger {
	file := &lumberjack.Logger{Filename: filepath.Join(dirs.Logs(), "host.log"), MaxSize: 20, MaxBackups: 5}
	encoding := zap.NewProductionEncoderConfig()
	encoding.EncodeTime = zapcore.RFC3339NanoTimeEncoder
	log := zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(encoding), zapcore.AddSync(file), zap.InfoLevel))
	zap.RedirectStdLog(log)
	return log
}
