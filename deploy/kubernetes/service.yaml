apiVersion: v1
kind: Service
metadata:
  name: nearest-facility
spec:
  selector:
    app.kubernetes.io/name: nearest-facility
  ports:
    - name: http
      port: 80
      targetPort: http
